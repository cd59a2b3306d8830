//! transport/sftp
