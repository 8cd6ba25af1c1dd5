//! hsync, version 1: finds the repository that a request names, checks who may read it, and runs the
//! function.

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
use super::view::{ShownKinds, View, ViewRules};
use super::{HttpError, Result, WebState, download, structure};
use crate::config::{DaemonSettings, LoginSettings, RepositorySettings};

/// The functions of version 2.
const WRITES: [&str; 5] = ["delete", "mkdir", "upload", "link", "zipupload"];

/// A repository, as the settings have it now.
struct Served {
    name: String,
    store: PathBuf,
    /// None for a store's own repository, which is all of `data/`.
    section: Option<RepositorySettings>,
}

impl Served {
    fn named(settings: &DaemonSettings, name: String) -> Result<Served> {
        let section = settings.repositories.get(&name).cloned();
        let store = settings
            .stores
            .get(section.as_ref().map_or(&name, |section| &section.store));
        match store.filter(|_| section.as_ref().is_none_or(|section| section.enabled)) {
            Some(store) => Ok(Served {
                store: store.path.clone(),
                name,
                section,
            }),
            None => Err(HttpError::not_found(format!(
                "there is no repository {:.80}",
                Text(name.as_bytes())
            ))),
        }
    }

    fn admits(&self, login: &LoginSettings) -> bool {
        match self
            .section
            .as_ref()
            .and_then(|section| section.users.as_ref())
        {
            Some(users) => users.contains(&login.user),
            None => login.store == self.store,
        }
    }

    fn view(&self, web: &WebState) -> Result<View> {
        let reader = web.readers(&self.store)?;
        let records = web.catalogs.of(&self.store, reader.backups.as_ref())?;
        let Some(section) = &self.section else {
            return Ok(View::of_data(
                reader,
                records,
                ViewRules::for_readers(ShownKinds::SafeLinks),
            ));
        };
        let rules = ViewRules {
            shown: if section.show_links {
                ShownKinds::SafeLinks
            } else {
                ShownKinds::FilesAndFolders
            },
            hidden: section.show_hidden,
            follow_links: section.follow_links,
        };
        let record = newest(reader.backups.as_ref(), &records.catalog, section)?;
        View::of_backup(reader, record, rules)
    }

    fn metadata(&self, response: &mut ResponseWriter) -> Result<()> {
        let description = self
            .section
            .as_ref()
            .map_or("All backups", |it| &it.description);
        let metadata = json!({
            "version": 1, "repository": self.name, "name": self.name, "description": description,
            "extensions": "ZIP,PERMS", "functions": "metadata,structure,file,files",
        });
        response.header(header::CONTENT_TYPE, structure::JSON);
        response.write(format!("{metadata}\n").as_bytes())
    }
}

/// No older backup and no empty directory stands in for it, since `pull -d` would delete files.
fn newest<'a>(
    reader: &dyn Reader,
    catalog: &'a Catalog,
    section: &RepositorySettings,
) -> Result<&'a Record> {
    let shown = |record: &&Record| {
        record.user == section.writer && record.name == section.backup && !record.is_saved_by_sync()
    };
    let newest = catalog.records.iter().rfind(shown);
    let newest = newest.ok_or_else(|| HttpError::not_found("the repository has no backup yet"))?;
    if reader.loss_after(newest, catalog)?.is_some() {
        let why = "the record of the repository's newest backup is damaged; back it up again";
        return Err(Error::Damaged(why.to_owned()).into());
    }
    Ok(newest)
}

/// Takes every request that is for no page.
pub(super) async fn serve(State(web): State<Arc<WebState>>, request: Request) -> Result<Response> {
    let (request, body) = request.into_parts();
    if !["hsync.php", "hsync"]
        .iter()
        .any(|end| request.uri.path().ends_with(end))
    {
        return Err(HttpError::not_found("there is no such page"));
    } else if ![Method::GET, Method::HEAD, Method::POST].contains(&request.method) {
        return Err(HttpError::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "this server is read-only",
        ));
    }
    let (params, settings) = (
        Params::of_query_and_form(&request, body).await?,
        web.current_settings().await?,
    );
    let served = Served::named(&settings, params.required("repository")?)?;
    let public = served
        .section
        .as_ref()
        .is_some_and(|section| section.public);
    if !public && !served.admits(log_in(&web.service, &settings, &request).await?) {
        return Err(HttpError::unauthorized(
            "this login may not read this repository",
        ));
    }
    let (workers, web) = (
        if public {
            &web.public_workers
        } else {
            &web.login_workers
        },
        web.clone(),
    );
    let answered = workers.answer(move |response| {
        if public {
            response.header(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*");
        }
        run(&web, &served, &params, &request, response)
    });
    answered.await
}

fn run(
    web: &WebState,
    served: &Served,
    params: &Params,
    request: &Parts,
    response: &mut ResponseWriter,
) -> Result<()> {
    let unknown = |why: String| Err(HttpError::new(StatusCode::NOT_IMPLEMENTED, why));
    match &params.required("function")?[..] {
        "metadata" => served.metadata(response),
        "structure" => {
            let asked = structure::Asked::of(params)?;
            asked.answer(&served.view(web)?, response)
        }
        "file" if !params.has("path") => Err(missing("path")),
        "file" => {
            let (path, view) = (params.path("path")?, served.view(web)?);
            download::file(&view, &view.find(&path)?, request, response)
        }
        "files" => {
            let mut paths = params.numbered_paths()?;
            if paths.is_empty() {
                return Err(missing("path0"));
            }
            let view = served.view(web)?;
            // Each is found twice, so that a wrong path gets its status and no backup is held open.
            paths.sort();
            paths
                .iter()
                .try_for_each(|path| view.find(path).map(drop))?;
            paths.dedup_by(|later, earlier| later.is_within(earlier));
            let tops = paths.iter().map(|path| view.find(path));
            download::zip(&view, tops, served.name.as_bytes(), response)
        }
        write if WRITES.contains(&write) => unknown(format!(
            "`{write}` is a write of hsync's version 2, and this server is read-only"
        )),
        other => unknown(format!(
            "there is no function `{:.80}`; the functions are metadata, structure, file and files",
            Text(other.as_bytes())
        )),
    }
}
