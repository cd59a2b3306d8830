//! The store's types in the API's description.

use common::schema::{choice, text};

use crate::{
    Direction, DocumentId, FileState, Id, LeaseState, MessageKind, MessageState, PartnerId, Queue, RequestState, Stage,
    UsageKind, Via,
};

common::schemas! {
    PartnerId as "PartnerId" => text("^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"),
    Id as "Id" => text("^[0-9a-fA-F]{14}$"),
    DocumentId as "DocumentId" => text("^[0-9a-fA-F]{14}-[0-9]{1,9}$"),
    Queue as "Queue" => choice::<Queue>(),
    LeaseState as "Shelf" => choice::<LeaseState>(),
    Stage as "Stage" => choice::<Stage>(),
    FileState as "FileState" => choice::<FileState>(),
    Via as "Via" => choice::<Via>(),
    MessageKind as "MessageKind" => text("^([0-9]{3}|ta1|receipt|document)$"),
    MessageState as "MessageState" => choice::<MessageState>(),
    RequestState as "RequestState" => choice::<RequestState>(),
    Direction as "Direction" => choice::<Direction>(),
    UsageKind as "Holds" => choice::<UsageKind>(),
}
