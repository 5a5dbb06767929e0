# A motor that drives a load through a spring, with an encoder on each side:
#   ros2 run iwakf_ros iwakf_node --ros-args --params-file custom_plant.yaml \
#       -r measurement:=/joint_states -r control:=/motor_torque
# State: motor angle, motor rate, load angle, load rate. Inertias 0.1 and 0.5, stiffness 20.

/**:
  ros__parameters:
    model:
      type: continuous
      A: [0.0, 1.0, 0.0, 0.0,
          -200.0, -2.0, 200.0, 0.0,
          0.0, 0.0, 0.0, 1.0,
          40.0, 0.0, -40.0, -0.2]
      # An unknown torque on the load.
      B: [0.0, 0.0, 0.0, 2.0]
      C: [1.0, 0.0, 0.0, 0.0,
          0.0, 0.0, 1.0, 0.0]
      # The motor's torque.
      G: [0.0, 10.0, 0.0, 0.0]
    # One channel per row of C.
    measurement.channels: [motor, load]
    control: {type: Float64, timeout: 0.1}
