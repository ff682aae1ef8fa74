# The paper's Figure 6b.
family: clayton
theta: 0.5
children:
  - {family: nelsen12, theta: 3, children: [0, 1]}
  - {family: nelsen19, theta: 1, children: [2, 3]}
