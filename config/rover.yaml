# The simulated rover. The second section is an ordinary ekf.yaml, with no noise to tune.

/**/rover_node:
  ros__parameters:
    duration: 240.0
    speed: 10.0

/**/fusion_node:
  ros__parameters:
    frequency: 100.0
    sensor_timeout: 0.1
    two_d_mode: true
    world_frame: map
    publish_tf: false  # nothing publishes odom to base_link here
    qos.reliability: reliable

    imu0: imu/data
    imu0_config: [false, false, false,  # x, y, z
                  false, false, false,  # roll, pitch, yaw
                  false, false, false,  # their rates
                  false, false, true,
                  false, false, false]  # accelerations
    odom0: wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true, false, false,
                   false, false, true,
                   false, false, false]
    pose0: fix/pose
    pose0_config: [true, true, false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
