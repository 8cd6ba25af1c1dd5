//! Version 1 of hsync: finds the repository that a request names, checks who may read it, and runs
//! the request's function.

use std::path::PathBuf;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::Response;
use hbackup_proto_core::Record;
use hbackup_proto_core::show::Text;
use hbackup_repo::{Catalog, Error, Reader};
use serde_json::json;

use super::login::log_in;
use super::params::{Params, missing};
use super::response::ResponseWriter;
use super::structure::{self, StructureQuery};
use super::view::{ShownKinds, View, ViewRules};
use super::{HttpError, Result, WebState, download};
use crate::config::{DaemonSettings, LoginSettings, RepositorySettings};

/// The functions of version 2, which all write.
const WRITING_FUNCTIONS: [&str; 5] = ["delete", "mkdir", "upload", "link", "zipupload"];

#[derive(Debug, thiserror::Error)]
#[error("the record of the repository's newest backup is damaged; back it up again")]
struct NewestIsLost;

impl From<NewestIsLost> for Error {
    fn from(error: NewestIsLost) -> Error {
        Error::Damaged(error.to_string())
    }
}

/// Takes every request that is not for a page.
pub(super) async fn serve(State(web): State<Arc<WebState>>, request: Request) -> Result<Response> {
    let (request, body) = request.into_parts();
    require_hsync(&request)?;
    let params = Params::of_query_and_form(&request, body).await?;
    let settings = web.current_settings().await?;
    let repository = ServedRepository::named(&settings, params.required("repository")?)?;

    let workers = if repository.is_public() {
        &web.public_workers
    } else {
        let login = log_in(&web.service, &settings, &request).await?;
        if !repository.admits(login) {
            return Err(HttpError::unauthorized(
                "this login may not read this repository",
            ));
        }
        &web.login_workers
    };
    let call = HsyncRequest {
        web: web.clone(),
        repository,
        params,
        request,
    };
    workers.answer(move |response| call.answer(response)).await
}

/// Any path that ends in `hsync.php` or `hsync` is taken, whatever comes before that.
fn require_hsync(request: &Parts) -> Result<()> {
    let path = request.uri.path();
    if !path.ends_with("hsync.php") && !path.ends_with("hsync") {
        return Err(HttpError::not_found("there is no such page"));
    }
    if ![Method::GET, Method::HEAD, Method::POST].contains(&request.method) {
        return Err(HttpError::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "this server is read-only",
        ));
    }
    Ok(())
}

/// A request that may read its repository. Its methods block.
struct HsyncRequest {
    web: Arc<WebState>,
    repository: ServedRepository,
    params: Params,
    request: Parts,
}

impl HsyncRequest {
    /// Each function checks its parameters before it opens the store.
    fn answer(&self, response: &mut ResponseWriter) -> Result<()> {
        if self.repository.is_public() {
            response.header(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*");
        }
        match self.params.required("function")?.as_str() {
            "metadata" => self.metadata(response),
            "structure" => self.structure(response),
            "file" => self.file(response),
            "files" => self.files(response),
            other => Err(unknown_function(other)),
        }
    }

    /// It says what this server can do, and does not open the store.
    fn metadata(&self, response: &mut ResponseWriter) -> Result<()> {
        let description = match &self.repository.section {
            Some(section) => &section.description,
            None => "All backups",
        };
        let metadata = json!({
            "version": 1,
            "repository": self.repository.name,
            "name": self.repository.name,
            "description": description,
            "extensions": "ZIP,PERMS",
            "functions": "metadata,structure,file,files",
        });
        response.header(header::CONTENT_TYPE, structure::JSON);
        response.write(format!("{metadata}\n").as_bytes())
    }

    fn structure(&self, response: &mut ResponseWriter) -> Result<()> {
        let query = StructureQuery::of(&self.params)?;
        let view = self.repository.view(&self.web)?;
        query.answer(&view, response)
    }

    /// The parameter `path` is required here, though it may be empty.
    fn file(&self, response: &mut ResponseWriter) -> Result<()> {
        if !self.params.has("path") {
            return Err(missing("path"));
        }
        let path = self.params.path("path")?;
        let view = self.repository.view(&self.web)?;
        download::file(&view, &view.find(&path)?, &self.request, response)
    }

    /// A zip of `path0`, `path1` and so on. A path that lies within another is in it only once.
    fn files(&self, response: &mut ResponseWriter) -> Result<()> {
        let mut paths = self.params.numbered_paths()?;
        if paths.is_empty() {
            return Err(missing("path0"));
        }
        let view = self.repository.view(&self.web)?;
        paths.sort();
        // All are found before the zip begins, so that a wrong one still gets its status. They are
        // then found again one at a time, since each item holds its backup open.
        for path in &paths {
            view.find(path)?;
        }
        paths.dedup_by(|later, earlier| later.is_within(earlier));
        let tops = paths.iter().map(|path| view.find(path));
        download::zip(&view, tops, self.repository.name.as_bytes(), response)
    }
}

fn unknown_function(name: &str) -> HttpError {
    let why = if WRITING_FUNCTIONS.contains(&name) {
        format!("`{name}` is a write of hsync's version 2, and this server is read-only")
    } else {
        format!(
            "there is no function `{:.80}`; the functions are metadata, structure, file and files",
            Text(name.as_bytes())
        )
    };
    HttpError::new(StatusCode::NOT_IMPLEMENTED, why)
}

/// A repository, as the settings had it when the request came.
struct ServedRepository {
    name: String,
    store: PathBuf,
    /// It is `None` for a store's own repository, which is all of `data/`.
    section: Option<RepositorySettings>,
}

impl ServedRepository {
    /// A repository that is not enabled cannot be told from one that does not exist.
    fn named(settings: &DaemonSettings, name: String) -> Result<ServedRepository> {
        let section = settings.repositories.get(&name).cloned();
        let store = match &section {
            Some(section) if section.enabled => settings.stores.get(&section.store),
            Some(_) => None,
            None => settings.stores.get(&name),
        };
        let Some(store) = store else {
            let why = format!("there is no repository {:.80}", Text(name.as_bytes()));
            return Err(HttpError::not_found(why));
        };
        Ok(ServedRepository {
            name,
            store: store.path.clone(),
            section,
        })
    }

    /// A public repository needs no login, and ignores any credentials.
    fn is_public(&self) -> bool {
        self.section.as_ref().is_some_and(|section| section.public)
    }

    /// Whether `login`, which has the right `read`, may read this repository.
    fn admits(&self, login: &LoginSettings) -> bool {
        if let Some(section) = &self.section
            && let Some(users) = &section.users
        {
            return users.contains(&login.user);
        }
        login.store == self.store
    }

    /// Opens the store, and returns what the repository shows of it.
    fn view(&self, web: &WebState) -> Result<View> {
        let readers = web.readers(&self.store)?;
        let records = web.catalogs.get(&self.store, readers.backups.as_ref())?;
        let Some(section) = &self.section else {
            let rules = ViewRules::for_readers(ShownKinds::SafeLinks);
            return Ok(View::of_data(readers, records, rules));
        };
        let kinds = if section.show_links {
            ShownKinds::SafeLinks
        } else {
            ShownKinds::FilesAndFolders
        };
        let rules = ViewRules {
            kinds,
            show_hidden: section.show_hidden,
            follow_links: section.follow_links,
        };
        let record = newest_backup(readers.backups.as_ref(), &records.catalog, section)?;
        View::of_backup(readers, record, rules)
    }
}

/// The backup that a repository shows. If that is missing or lost, no older backup and no empty
/// directory stands in for it, since `hsync pull -d` would then delete files.
fn newest_backup<'a>(
    reader: &dyn Reader,
    catalog: &'a Catalog,
    section: &RepositorySettings,
) -> Result<&'a Record> {
    let is_shown = |record: &&Record| {
        record.user == section.writer && record.name == section.backup && !record.is_saved_by_sync()
    };
    let Some(newest) = catalog.records.iter().rfind(is_shown) else {
        return Err(HttpError::not_found("the repository has no backup yet"));
    };
    if reader.loss_after(newest, catalog)?.is_some() {
        return Err(Error::from(NewestIsLost).into());
    }
    Ok(newest)
}
