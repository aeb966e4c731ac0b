BEGIN options
END options

BEGIN griddata
  alh
    CONSTANT         0.002000000000000
  ath1
    CONSTANT  2.000000000000000E-04
END griddata

