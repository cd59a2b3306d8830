//! transport/pgp
