"""The filter and the monitor's logic. Nothing here uses ROS, and the caller supplies the time.

`SafetyFilter`, in `filter`, runs one `PartFilter` for each independent part of the problem, and
`joint` combines their decisions. A step, in `part_filter`, has three stages:

- `estimate` and `prediction` find the box that holds the state when a new command can first act.
- `plan` finds the escape that backs a command, and checks that it still covers that box.
- `command` finds the command nearest the nominal one that has a plan. If none has, `recovery` does.

`scans` slows the command for live obstacles. `live_audit` checks the robot against its bounds,
under the commands in `command_log`. `monitor`, with `clock`, `feeds`, `verdict` and `health`, adds
messages, timeouts and modes.
"""
