/**:
  ros__parameters:
    initial.channels: ["elbow"]
    initial.gamma: [0.64, 0.28, -0.02, 0.07]
    initial.noise_std: [0.0003]
    sample_period: 0.01
