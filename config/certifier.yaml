# rddh_certifier. Give `problem`, `recordings` and `output` to the launch file, or add them here.
/**/rddh_certifier:
  ros__parameters:
    # Keep what was read from each recording, so that the next run reads only new ones.
    cache: true

    # Read on a Dask cluster, such as tcp://host:8786. If empty, on this machine.
    scheduler: ""

    # The .msg files, or packages, of types that the bags do not define, as in [src/my_msgs].
    msg_paths: ""

    # Recordings in different frames are refused. This takes one frame for another.
    # rename_frames: ["robot1/odom:=odom"]
