//! The settings of a running daemon. Its files are read again at every login, so an edit needs no
//! signal and no restart.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use hbackup_proto_core::{show, user_text};
use parking_lot::Mutex;

use super::error::{ConfigError, ConfigProblem, FilePosition};
use super::{ConfigFile, DaemonSettings};

/// Reads and decodes one of the daemon's files. It takes the file's index and not its path, since
/// the reading may be done by a process that is root, which must read no other file.
pub(crate) type ReadFile = Box<dyn FnMut(usize) -> io::Result<Vec<u8>> + Send>;

pub(crate) struct LiveSettings {
    paths: Vec<PathBuf>,
    state: Mutex<LiveState>,
}

struct LiveState {
    read: ReadFile,
    /// What was last read, good or bad, so that each edit is parsed and logged only once.
    last_read: Result<Vec<ConfigFile>, ConfigError>,
    /// The last settings that had no error.
    settings: Arc<DaemonSettings>,
}

impl LiveSettings {
    /// Reads the files for the first time, which is the only time that an error in them is fatal.
    pub(crate) fn load(paths: &[PathBuf]) -> Result<LiveSettings, ConfigError> {
        let own_paths = paths.to_vec();
        let mut read: ReadFile = Box::new(move |index| user_text::read(&own_paths[index]));
        let files = read_all(paths, &mut read)?;
        let settings = DaemonSettings::parse(&files)?;
        Ok(LiveSettings {
            paths: paths.to_vec(),
            state: Mutex::new(LiveState {
                read,
                last_read: Ok(files),
                settings: Arc::new(settings),
            }),
        })
    }

    /// The files, in the order of the indices that a `ReadFile` takes.
    pub(crate) fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// Makes every later refresh fetch the files with `read`.
    pub(crate) fn read_with(&self, read: ReadFile) {
        self.state.lock().read = read;
    }

    /// The settings as they were last read.
    pub(crate) fn last(&self) -> Arc<DaemonSettings> {
        self.state.lock().settings.clone()
    }

    /// Reads the files again, and so blocks. After a broken edit the last good settings stay.
    pub(crate) fn refresh(&self) -> Arc<DaemonSettings> {
        let mut state = self.state.lock();
        let files = read_all(&self.paths, &mut state.read);
        if files == state.last_read {
            return state.settings.clone();
        }

        let parsed = match &files {
            Ok(files) => DaemonSettings::parse(files),
            Err(error) => Err(error.clone()),
        };
        match parsed {
            Ok(settings) => {
                tracing::info!("the configuration has changed");
                settings.log_warnings();
                state.settings = Arc::new(settings);
            }
            Err(error) => {
                let why = error.to_string();
                tracing::error!(
                    "{}; the last good settings stay",
                    show::Text(why.as_bytes())
                );
            }
        }
        state.last_read = files;
        state.settings.clone()
    }
}

fn read_all(paths: &[PathBuf], read: &mut ReadFile) -> Result<Vec<ConfigFile>, ConfigError> {
    let mut files = Vec::new();
    for (index, path) in paths.iter().enumerate() {
        let path = path.clone();
        match read(index) {
            Ok(text) => files.push(ConfigFile { path, text }),
            Err(error) => {
                let position = FilePosition {
                    file: path,
                    line: None,
                };
                return Err(position.error(ConfigProblem::Unreadable(show::cause(&error))));
            }
        }
    }
    Ok(files)
}
