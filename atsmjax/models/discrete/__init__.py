"""What the discrete-time families of Creal and Wu (2014) share: pricing, dynamics, errors."""
