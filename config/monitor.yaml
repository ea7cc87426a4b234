# rddh_monitor, with every default. The launch files set `certificate` and `filtering`.
# The wildcard makes the file apply in any namespace.
/**/rddh_monitor:
  ros__parameters:
    # The longest time between two outputs, in seconds, and so how far the filter looks ahead.
    period: 0.05

    # Older states and nominal commands are stale, and the fallback is sent instead.
    state_timeout: 0.5
    command_timeout: 0.5

    # A state's age counts from its header stamp, or from its receipt (`receive`), which hides
    # the sensor's latency from the filter. `auto` is `header`, unless the problem says `receive`.
    state_time: auto
    future_tolerance: 0.02

    # Twist or TwistStamped, if the robot now takes another type than was recorded.
    command_type: recorded

    # Once engaged, the filter adds this share to the noise and the period before it lets go.
    hysteresis: 1.0

    # When the robot breaks the certificate's bounds, stop it rather than only report it.
    stop_on_mismatch: false

    # The fallback is all zeros. If that does not stop your robot, give one value per input,
    # and values for any other fields of the command.
    # fallback: [0.0]
    # fallback_fields: ["twist.linear.x=0.0"]

    # ~/markers draws the first two states along x and y of this frame.
    marker_frame: odom
    # marker_states: [x, y]

    # Inputs are best effort and outputs reliable. To change one:
    # qos_overrides./odom.subscription.reliability: reliable
