"""A first problem file from recordings alone. Certification never imports this.

- `request`, `robots`, `site`, `size`: what the user asks for; its signals, map and footprint.
- `scanners`, `live`: the entry for each scan, and the draft among live obstacles.
- `estimate`, `drafter`: the steps in order, from reading to trying the draft; and those that fit.
- `reading`, `signals`, `angles`: what each signal shows by itself.
- `regressors`, `fit`, `curves`: the terms that a rate may have, and the few that it does have.
- `response`, `response_search`: how commands act.
- `drive`, `drive_search`, `speeds`: a vehicle's speeds as states, which follow their commands.
- `model`, `remainder`, `splitting`, `untried`: what the fit leaves over, and the bounds on that.
- `contest`, `held_out`, `verdict`: choosing among drafts, checking one, and trying it.
- `document`, `findings`, `template`: the problem, what its reader should know, and the file.
"""
