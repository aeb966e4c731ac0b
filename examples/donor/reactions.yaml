instantaneous:
  - consumes: {donor: 1, oxygen: 3}
