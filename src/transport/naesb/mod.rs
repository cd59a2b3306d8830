//! transport/naesb
