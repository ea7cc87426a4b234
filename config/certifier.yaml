# rddh_certifier. The launch file sets `problem`, `recordings` and `output`.
/**/rddh_certifier:
  ros__parameters:
    # Keep what was read from each recording, so that the next run reads only new ones.
    cache: true

    # Read on a Dask cluster, such as tcp://host:8786. Empty: on this machine.
    scheduler: ""

    # The .msg files, or packages, of types that the bags do not define.
    # msg_paths: [src/my_msgs]
