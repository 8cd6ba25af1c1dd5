//! What commands and pages tell people.

mod certificates;
mod conditions;
mod far_end_of_ssh;
mod file_limit;
mod operands;
mod pages;
mod progress;
mod served_damage;
mod settings;
mod wrong_ports;
