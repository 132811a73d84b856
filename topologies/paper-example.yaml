# The paper's example: claims of 3, 13 and 2 on a port of 10.
topology: single,bw=10
rules: [mood, proportional, maxmin]
duration: 10s
repeats: 3
demands:
  - {user: alice, from: h1, to: h4, rate: 3Mbps}
  - {user: bob, from: h2, to: h4, rate: 13Mbps}
  - {user: carol, from: h3, to: h4, rate: 2Mbps}
