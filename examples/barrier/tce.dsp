BEGIN options
END options

BEGIN griddata
  alh
    CONSTANT       0.50000000
  ath1
    CONSTANT       0.10000000
END griddata

