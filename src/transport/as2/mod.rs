//! transport/as2
