//! These are the public paths of `hbackup_server`.

const _: fn() -> clap::Command = hbackup_server::command;
const _: fn() -> std::process::ExitCode = hbackup_server::main;

// This pins `hbackup_server::serve_directory`.
const _: () = {
    async fn serve_directory(
        path: std::path::PathBuf,
        create: bool,
        stream: tokio::io::DuplexStream,
    ) {
        hbackup_server::serve_directory(path, create, stream).await
    }
    fn serve_directory_is_send(
        path: std::path::PathBuf,
        create: bool,
        stream: tokio::io::DuplexStream,
    ) {
        let _: &dyn Send = &hbackup_server::serve_directory(path, create, stream);
    }
};
