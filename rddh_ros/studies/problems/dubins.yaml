# A mobile robot that drives at a steady 1 m/s and steers round a keep-out zone.
# It must also stay on the grid, an 8 m square. The recordings may be made anywhere:
# the zeros in lipschitz_state say that the robot moves alike at every x and y.
states:
  - {name: x, unit: m, topic: /odom, field: pose.pose.position.x,
     range: [-4, 4], points: 81, noise: 0.01}
  - {name: y, unit: m, topic: /odom, field: pose.pose.position.y,
     range: [-4, 4], points: 81, noise: 0.01}
  - {name: heading, unit: rad, topic: /odom, field: pose.pose.orientation.yaw,
     range: [-3.1416, 3.1416], points: 60, noise: 0.01, periodic: true}
inputs:
  - {name: turn, unit: rad/s, topic: /cmd_vel, field: twist.angular.z, range: [-1, 1]}
bounds:
  lipschitz_state: [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
  lipschitz_input: [[0], [0], [1]]
  max_rate: [1, 1, 1]
safety:
  obstacles:
    - disc: {states: [x, y], center: [0, 0], radius: 1}
  horizon: converge
