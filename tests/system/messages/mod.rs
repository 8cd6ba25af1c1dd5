//! What commands and pages tell people.
