# rddh_monitor in a Nav2 chain. monitor.yaml explains every parameter.
/**/rddh_monitor:
  ros__parameters:
    # Nav2 sends nothing between goals. Stop for a second, and then leave the drive to others.
    idle_timeout: 1.0

    # Keep to the arc that the controller has chosen, and only ever slow down on it.
    correction: slow

    # A localiser that jumps further than the recordings showed voids the certificate.
    stop_on_mismatch: true

    # A stock collision monitor publishes on cmd_vel too, and DDS can take three seconds to show it.
    discovery_time: 4.0
