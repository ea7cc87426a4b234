# A taxiing aircraft that must stay on a runway 20 m wide, steered by its heading rate.
# The data come from dp/dt = 5 sin(theta) + d1 and dtheta/dt = omega + d2. Only the bounds say so.
states:
  - {name: p, unit: m, topic: /odom, field: pose.pose.position.y,
     range: [-11, 11], points: 151, noise: 0.2}
  - {name: theta, unit: rad, topic: /odom, field: pose.pose.orientation.yaw,
     range: [-0.49, 0.49], points: 151, noise: 0.034}
inputs:
  - {name: omega, unit: rad/s, topic: /cmd_vel, field: twist.angular.z, range: [-0.4, 0.4]}
bounds:
  lipschitz_state: [[0, 5], [0, 0]]        # row i: how each state can change the rate of state i
  lipschitz_input: [[0], [1]]
  lipschitz_disturbance: [[1, 0], [0, 1]]
  disturbance: [0.1, 0.01]
  max_rate: [5.1, 0.41]
safety:
  constraint: {p: [-10, 10]}
  horizon: converge
