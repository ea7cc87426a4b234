# rddh_monitor, with every default. An argument given to a launch file overrides this file.
# The wildcard makes the file apply in any namespace.
/**/rddh_monitor:
  ros__parameters:
    # These three default to the `filter` section of the certificate's problem, whose proof is
    # stored. Any slower timing is proved at its first start.
    #
    # The longest time between two outputs, in seconds, and so how far the filter looks ahead.
    # period: 0.05
    #
    # Commands are proved only for states up to this old. If the problem gives none, it is the
    # longest of 0.25 s, 0.1 s, the period and half of it that can be held.
    # max_age: 0.25
    #
    # How many seconds later than its declared delay a command may act.
    # jitter: 0.0

    # steer may change each input by itself. slow only scales the command toward the fallback, so
    # the robot keeps to its arc. Without a provable stop, it warns and steers. The default is slow
    # if the certificate has a scan.
    # correction: steer

    # A timing that cannot be held is refused at the start. This accepts it, unproved.
    advisory: false

    # NEAR THE EDGE, A STOP COMMAND CAN BE OVERRIDDEN. This lets a nominal command that equals the
    # fallback always pass, at the price of the guarantee.
    pass_fallback: false

    # Older states and nominal commands are stale, and the fallback is sent instead.
    state_timeout: 0.5
    command_timeout: 0.5

    # After this many seconds of fallback without a nominal command, send nothing more, so that
    # a multiplexer or a docking server can take over. With 0 the fallback never ends.
    idle_timeout: 0.0

    # No command passes for this many seconds from the start, while DDS finds any other node that
    # publishes on the output.
    discovery_time: 2.0

    # A state's age counts from its header stamp, or from its receipt (`receive`), which hides
    # the sensor's latency from the filter. `auto` is `header`, unless the problem says `receive`.
    state_time: auto
    future_tolerance: 0.02

    # A command's age counts from its stamp, unless that is zero or this is `receive`.
    command_time: header

    # If the robot now takes the stamped twin of the recorded type, or the bare one: Twist,
    # TwistStamped, AckermannDrive or AckermannDriveStamped.
    command_type: recorded

    # A state in another frame than was recorded is a fault. This takes one frame for another.
    # rename_frames: ["robot1/odom:=odom"]

    # Once engaged, the filter adds this share to the noise and the period before it lets go.
    hysteresis: 1.0

    # When the robot breaks the certificate's bounds, stop it rather than only report it.
    stop_on_mismatch: false

    # Configure and activate itself. Under a lifecycle manager, set this to false.
    autostart: true

    # The fallback is all zeros. If that does not stop your robot, give one value per input,
    # and values for any other fields of the command.
    # fallback: [0.0]
    # fallback_fields: ["twist.linear.x=0.0"]

    # ~/markers draws the first two states along x and y, by default in their own frame.
    # Names need quotes, since ROS reads a bare y or n as true or false.
    # marker_frame: odom
    # marker_states: ["x", "y"]

    # Inputs are best effort and outputs reliable. This changes one, by its full name.
    # qos_overrides./odom.subscription.reliability: reliable
