"""A first problem file from recordings alone. Certification never imports this.

- `estimate`: the steps in order, from reading to trying the draft.
- `robots`: the pose and the command of a common robot.
- `signals`: what each signal shows by itself.
- `regressors`, `fit`: the terms that a rate may have, and the few that it does have.
- `response`: how commands act, and which states are angles.
- `remainder`: the split of what is left into offset, slip and push.
- `document`, `findings`, `template`: the problem, what its reader should know, and the file.
"""
