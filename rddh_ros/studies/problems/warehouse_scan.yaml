# The cart of warehouse.yaml with a laser scanner, for what is on no map. A scan needs a stop that
# is known to end at rest, so this says a little about the speed: the drive never pulls away from
# its command, and there is friction. How hard the cart brakes is still for the recordings to say.
states:
  - {name: x, unit: m, topic: /odom, field: pose.pose.position.x,
     range: [0, 8], points: 81, noise: 0.01}
  - {name: y, unit: m, topic: /odom, field: pose.pose.position.y,
     range: [0, 5], points: 51, noise: 0.01}
  - {name: heading, unit: rad, topic: /odom, field: pose.pose.orientation.yaw,
     range: [-3.1416, 3.1416], points: 24, noise: 0.01, periodic: true}
  - {name: speed, unit: m/s, topic: /odom, field: twist.twist.linear.x,
     range: [0, 1.2], points: 13, noise: 0.005, limit: low}
inputs:
  - {name: command, unit: m/s, topic: /cmd_vel, field: twist.linear.x, range: [0, 1.2], delay: 0.1}
  - {name: turn, unit: rad/s, topic: /cmd_vel, field: twist.angular.z, range: [-1, 1], delay: 0.1}
known:
  x: {rate: speed * cos(heading), within: 0.03 * speed}
  y: {rate: speed * sin(heading), within: 0.03 * speed}
  heading: {rate: turn, within: 0.05 * abs(turn)}
  speed: {rate: command - speed - 0.3, within: abs(command - speed) + 0.05}
bounds:
  lipschitz_state: [null, null, null, [0, 0, 0, 1]]
  lipschitz_input: [null, null, null, [1, 0]]
  lipschitz_disturbance: [null, null, null, [1]]
  disturbance: [0.03]
  max_rate: [null, null, null, 1]
safety:
  obstacles:
    - map: {file: warehouse_map.yaml, states: [x, y], radius: 0.25}
    - scan: {topic: /scan, states: [x, y, heading], mount: [0, 0, 0], noise: 0.02}
      radius: 0.25
