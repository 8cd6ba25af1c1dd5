//! What commands and pages tell people.

mod foreign_home;
mod openssh;
mod openssl;
mod recovery_script;
