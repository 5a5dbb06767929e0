# An arm's joints from joint_state_broadcaster:
#   ros2 launch iwakf_ros iwakf.launch.py topic:=/joint_states params_file:=arm_joints.yaml
# Every line is optional. Without any, all joints are filtered and nothing is saved.

/**:
  ros__parameters:
    measurement.type: JointState
    measurement.channels: [shoulder, elbow, wrist]
    measurement.timeout: 0.2
    state.file: ~/.ros/iwakf/arm.json
