//! These are the public paths of `hbackup_client`.

const _: fn() -> clap::Command = hbackup_client::command;
const _: fn(hbackup_client::LocalServer) -> std::process::ExitCode = hbackup_client::main;
const _: fn(
    hbackup_client::LocalServer,
) -> fn(
    std::path::PathBuf,
    bool,
    tokio::io::DuplexStream,
) -> std::pin::Pin<Box<dyn Future<Output = ()> + Send>> = std::convert::identity;
const _: fn() -> clap::Command = hbackup_client::hsync_command;
const _: fn() -> std::process::ExitCode = hbackup_client::hsync_main;
