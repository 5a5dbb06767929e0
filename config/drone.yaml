# The simulated drone. The second section is an ordinary ekf.yaml, with no noise to tune.

/**/drone_node:
  ros__parameters:
    duration: 120.0
    speed: 4.0

/**/fusion_node:
  ros__parameters:
    frequency: 100.0
    sensor_timeout: 0.1
    world_frame: map
    datum: [48.0, 11.0]
    publish_tf: false  # nothing publishes odom to base_link here
    qos.reliability: reliable

    gps0: gps/fix
    gps0_config: [true, true, true]
    imu0: imu/data
    imu0_config: [false, false, false,  # x, y, z
                  false, false, false,  # roll, pitch, yaw
                  false, false, false,  # their rates
                  true, true, true,
                  true, true, true]     # accelerations
    mag0: imu/mag
    pressure0: pressure
