# The sf1 scenario: poles of radius 0.8 at +-100 deg.

/**/simulator_node:
  ros__parameters:
    scenario: sf1
    process.noise_std: 0.1
    duration: 200.0
    speed: 10.0
    wait_for_subscribers: 2

# Told the truth, for the two fixed filters that it runs.
/**/evaluator_node:
  ros__parameters:
    scenario: sf1
    process.noise_std: 0.1
    duration: 200.0

# Told nothing of the disturbance.
/**/iwakf_node:
  ros__parameters:
    model.type: pendulum
    measurement.timeout: 10.0  # so that the end of a run is not reported as a fault
    qos: {reliability: reliable, depth: 50000}

# Last, because `-p` joins this section, and a later section would override it.
/**:
  ros__parameters:
    model: {length: 1.0, mass: 1.0, damping: 0.5, gravity: 9.81}
    sample_period: 0.01
    measurement.noise_std: 0.0003
