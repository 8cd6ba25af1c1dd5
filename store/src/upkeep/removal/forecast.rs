//! Works out what a prune would free. It changes nothing, and takes no lock.

use super::manifests::needed_manifests;
use super::planned::PlannedRemovals;
use super::swept::{FreedObjects, Swept};
use super::unused::UnusedObjects;
use crate::Result;
use crate::disk::layout::Layout;

/// Returns the objects that a sweep would remove once the `planned` backups were gone.
pub(crate) fn forecast(layout: &Layout, planned: &PlannedRemovals) -> Result<Swept> {
    Swept::of_objects(count_unused(layout, planned))
}

fn count_unused(layout: &Layout, planned: &PlannedRemovals) -> Result<FreedObjects> {
    // A record that cannot be read would stop the sweep, even with no object to remove.
    needed_manifests(layout, planned)?;
    let mut freed = FreedObjects::default();
    for id in UnusedObjects::find(layout, planned)? {
        freed.add(id?.address.size);
    }
    Ok(freed)
}
