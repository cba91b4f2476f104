"""From gases to optical depths. A new opacity is one file here, on `base.Opacity`."""
