# GEANT with SNDlib's 462 demands, one user for each country. A link fails, and comes back. Meant for --model.
topology: geant,bw=10,access=100
rules: [mood, proportional, maxmin, cel, shapley, nucleolus]
duration: 1000s
repeats: 1
matrix:
  topohub: geant
  load: 300%
events:
  - {at: 400s, link: [ch1.ch, fr1.fr], state: down}
  - {at: 700s, link: [ch1.ch, fr1.fr], state: up}
