# JSBSim's Cessna on a taxiway 15 m wide.
/**/rddh_cessna_sim:
  ros__parameters:
    rate: 25.0            # of odom, in hertz
    start_y: 0.0          # metres from the centre line
    wind: 3.0             # m/s across the taxiway, as in the recordings of `rddh demo cessna`
    seed: 0

/**/rddh_taxi_controller:
  ros__parameters:
    fault: drift          # or none, or stuck
    speed: 5.0            # m/s; the certificate holds at this speed only
    drift_rate: 2.5       # m/s at which the perceived offset runs away, with fault: drift
    stuck_turn: 0.1       # with fault: stuck; 0.4 is full pedal
