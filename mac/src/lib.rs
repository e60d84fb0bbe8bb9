//! The CSMA/CA MAC and link monitor of hopbench.
