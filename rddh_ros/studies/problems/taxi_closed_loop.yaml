# The paper's taxi study. Its controller is part of the system, so there are no inputs, and the
# perception error counts twice: as noise, and as a disturbance that steers the aircraft.
states:
  - {name: p, unit: m, topic: /odom, field: pose.pose.position.y,
     range: [-11, 11], points: 151, noise: 0.2}
  - {name: theta, unit: rad, topic: /odom, field: pose.pose.orientation.yaw,
     range: [-0.49, 0.49], points: 151, noise: 0.034}
bounds:
  lipschitz_state: [[0, 5], [0.0151, 0.51]]
  lipschitz_disturbance: [[0], [1.16]]
  disturbance: [0.018]
  max_rate: [2.36, 0.4]
safety:
  constraint: {p: [-10, 10]}
  target: {p: [-10, 10], theta: [-0.1, 0.1]}
  horizon: 40
