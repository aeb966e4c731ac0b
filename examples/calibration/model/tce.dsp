BEGIN options
END options

BEGIN griddata
  alh
    CONSTANT      12.00000000
  ath1
    CONSTANT       1.50000000
END griddata

