"""The filter and the monitor's logic. No ROS, and no clock of its own.

- `filter`: `SafetyFilter`, which turns an estimate and a nominal command into a `Decision`.
- `landing`, `timing`: the landing set for a timing, and which timings can be held.
- `chooser`, with `prediction`, `look_ahead` and `search`: finds a command that an escape follows.
- `live_audit`, `commands`: checks the robot against its bounds, under the commands that were sent.
- `monitor`, with `clock`, `feeds`, `verdict` and `health`: adds messages, timeouts and modes.
"""
