# The simulated taxi loop.
/**/rddh_taxi_sim:
  ros__parameters:
    rate: 20.0            # of odom, in hertz
    start_y: -4.0         # metres from the centre line
    start_heading: 0.0    # radians
    position_noise: 0.2   # hard bounds, as in the problem file
    heading_noise: 0.034
    disturbance: 1.0      # as a share of 0.1 m/s sideways and 0.01 rad/s
    seed: 0

/**/rddh_taxi_controller:
  ros__parameters:
    fault: drift          # or none, or stuck
    speed: 5.0            # m/s; the certificate holds at this speed only
    drift_rate: 2.5       # m/s at which the perceived offset runs away, with fault: drift
    stuck_turn: 0.1       # rad/s, with fault: stuck
