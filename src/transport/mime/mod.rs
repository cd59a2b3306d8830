//! transport/mime
