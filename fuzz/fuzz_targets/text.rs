//! Fuzzes the parsing of a request line of the text protocol.
#![no_main]

libfuzzer_sys::fuzz_target!(|line: &[u8]| hbackup_server::fuzzing::text_request(line));
