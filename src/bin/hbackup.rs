fn main() -> std::process::ExitCode {
    hbackup_client::main(|path, create, stream| {
        Box::pin(hbackup_server::serve_directory(path, create, stream))
    })
}
