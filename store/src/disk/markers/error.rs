//! What can be wrong with a marker.

use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;
use hbackup_repo::Error;

#[derive(Debug, thiserror::Error)]
pub(crate) enum MarkerDamage {
    #[error("the marker trees/{} is damaged", Text(file_name))]
    Garbled { file_name: Vec<u8> },
    #[error("data/{tree} has no marker")]
    Missing { tree: RelPath },
}

impl From<MarkerDamage> for Error {
    fn from(damage: MarkerDamage) -> Error {
        Error::Damaged(damage.to_string())
    }
}
