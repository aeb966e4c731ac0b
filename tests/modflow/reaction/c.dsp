BEGIN options
END options

BEGIN griddata
  alh
    CONSTANT       0.30000000
  ath1
    CONSTANT       0.05000000
END griddata

