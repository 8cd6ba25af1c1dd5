//! Fuzzes the parsing of `passwords.conf` and of the TOML settings, from the bytes that an editor
//! has saved.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(text) = hbackup_proto_core::user_text::decode(bytes) {
        hbackup_server::fuzzing::configuration("passwords.conf", text.clone());
        hbackup_server::fuzzing::configuration("server.toml", text);
    }
});
