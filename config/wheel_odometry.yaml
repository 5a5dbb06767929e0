# Wheel odometry through the IWAKF into robot_localization. Both nodes take this one file:
#   ros2 launch iwakf_ros iwakf.launch.py topic:=/odom namespace:=wheels params_file:=wheel_odometry.yaml
#   ros2 run robot_localization ekf_node --ros-args --params-file wheel_odometry.yaml

/**/iwakf_node:
  ros__parameters:
    measurement.type: Odometry
    # The pose is the integral of these, so fusing it too would count them twice.
    measurement.channels: [linear.x, angular.z]

ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom
    odom0: /wheels/estimate/with_covariance
    odom0_queue_size: 10
    odom0_config: [false, false, false,  # x, y, z
                   false, false, false,  # roll, pitch, yaw
                   true, false, false,   # their rates
                   false, false, true,
                   false, false, false]  # accelerations
