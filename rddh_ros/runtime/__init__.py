"""The filter and the monitor's logic. No ROS, and no clock of its own.

A step of `SafetyFilter`, in `filter`, has three stages:

- `estimate`, with `prediction`: the box that the state is in when a new command can first act.
- `plan`: the escape that backs a command, and whether it still covers that box.
- `command`: the command nearest the nominal one that has a plan; or with `recovery`, without one.

`live_audit` checks the robot against its bounds, under the commands in `command_log`. `monitor`,
with `clock`, `feeds`, `verdict` and `health`, adds messages, timeouts and modes.
"""
