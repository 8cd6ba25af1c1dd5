//! The settings as they are now: the files are read again at every login.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use hbackup_proto_core::{show, user_text};
use parking_lot::Mutex;

use super::{Error, Place, Settings};

/// Reads and decodes the file with this index.
pub(crate) type ReadFile = Box<dyn FnMut(usize) -> io::Result<Vec<u8>> + Send>;

type Texts = Vec<(PathBuf, Vec<u8>)>;

struct State {
    read: ReadFile,
    /// What was last read, good or bad, so that each edit is parsed and logged once.
    seen: Result<Texts, String>,
    settings: Arc<Settings>,
}

pub(crate) struct Live {
    files: Vec<PathBuf>,
    state: Mutex<State>,
}

fn read_all(files: &[PathBuf], read: &mut ReadFile) -> Result<Texts, Error> {
    let read_one = |(index, file): (usize, &PathBuf)| match read(index) {
        Ok(text) => Ok((file.clone(), text)),
        Err(error) => Err(Place {
            file: file.clone(),
            line: None,
        }
        .error(show::cause(&error))),
    };
    files.iter().enumerate().map(read_one).collect()
}

impl Live {
    pub(crate) fn load(files: &[PathBuf]) -> Result<Live, Error> {
        let paths = files.to_vec();
        let mut read: ReadFile = Box::new(move |index| user_text::read(&paths[index]));
        let texts = read_all(files, &mut read)?;
        let settings = Settings::parse(&texts)?.into();
        Ok(Live {
            files: files.to_vec(),
            state: Mutex::new(State {
                read,
                seen: Ok(texts),
                settings,
            }),
        })
    }

    /// From now on, `read` fetches the files.
    pub(crate) fn read_with(&self, read: ReadFile) {
        self.state.lock().read = read;
    }

    /// The settings as they were last read.
    pub(crate) fn last(&self) -> Arc<Settings> {
        self.state.lock().settings.clone()
    }

    /// Reads the files again. After a broken edit the last good settings stay. It blocks.
    pub(crate) fn refresh(&self) -> Arc<Settings> {
        let mut state = self.state.lock();
        let now = read_all(&self.files, &mut state.read).map_err(|error| error.to_string());
        if now != state.seen {
            match now
                .clone()
                .and_then(|texts| Settings::parse(&texts).map_err(|error| error.to_string()))
            {
                Ok(settings) => {
                    tracing::info!("the configuration has changed");
                    settings
                        .warnings
                        .iter()
                        .for_each(|warning| tracing::warn!("{warning}"));
                    state.settings = settings.into();
                }
                Err(error) => {
                    tracing::error!(
                        "{}; the last good settings stay",
                        show::Text(error.as_bytes())
                    )
                }
            }
            state.seen = now;
        }
        state.settings.clone()
    }
}
