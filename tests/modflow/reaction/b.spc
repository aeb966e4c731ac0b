BEGIN options
END options

BEGIN dimensions
  MAXBOUND  48
END dimensions

BEGIN period  1
  1  concentration  1.0
  2  concentration  1.0
  3  concentration  1.0
  4  concentration  1.0
  5  concentration  1.0
  6  concentration  1.0
  7  concentration  1.0
  8  concentration  1.0
  9  concentration  1.0
  10  concentration  1.0
  11  concentration  1.0
  12  concentration  1.0
  13  concentration  1.0
  14  concentration  1.0
  15  concentration  1.0
  16  concentration  1.0
  17  concentration  1.0
  18  concentration  1.0
  19  concentration  1.0
  20  concentration  1.0
  21  concentration  1.0
  22  concentration  1.0
  23  concentration  1.0
  24  concentration  1.0
  25  concentration  1.0
  26  concentration  1.0
  27  concentration  1.0
  28  concentration  1.0
  29  concentration  1.0
  30  concentration  1.0
  31  concentration  1.0
  32  concentration  1.0
  33  concentration  1.0
  34  concentration  1.0
  35  concentration  1.0
  36  concentration  1.0
  37  concentration  1.0
  38  concentration  1.0
  39  concentration  1.0
  40  concentration  1.0
  41  concentration  1.0
  42  concentration  1.0
  43  concentration  1.0
  44  concentration  1.0
  45  concentration  1.0
  46  concentration  1.0
  47  concentration  1.0
  48  concentration  1.0
END period  1

