"""What the words of a status, a condition or a type of line mean, in each kind of table."""

import re
from functools import cache, lru_cache

from invevolve.tables import names
from invevolve.tables.mapping import OPEN

_OFF = "(cancel|storn|annul|anulad|reject|refus|declin|abgelehnt)"
_CANCELLED = f""".*{_OFF}.* .*void(ed)? .*failed abandoned deleted gelöscht denied withdrawn revoked
    trash(ed)? expired lost (checkout)?draft.* rfq.* quot(e|es|ed|ation).* requestforquot.*
    estimates? entwurf angebot brouillon borrador devis presupuesto test proforma.*"""
_PENDING = f".*(request|pending|part).*{_OFF}.* .*{_OFF}.*(request|pending).*"
_SPOILT = """(blocked|quarant|damage|defect|scrap(?!book)|expired|inspect|onhold|sperr|broken|recall
    |spoil|reject|faulty|defekt|beschädigt|abgelaufen|writeoff|writtenoff|unsel|unsal|unfulfillable)
    """.replace(" ", "").replace("\n", "")
_LISTED = """active enabled live current normal new published listed released approved stocked aktiv
    (in|outof|low|over|no)stock low ok reorder.* available seasonal core regular standard"""
_ENDED = """.*(discont|delist|obsolete|endoflife|phas(e|ed|ing)out|auslauf).* inactive archived
    retired eol disabled ended inaktiv"""
# These are no sales under any heading.
_NO_SALE = """(stock|inventory|cycle|physical)(tak(e|ing)|count|correction|transfer)s? inventur
    (stock|inventory|manual)?adjustments? transfers?(in|out)? write(off|down)s? wast(e|age)
    spoil(age|ed) goods(receipt|received|in) purchaseorder (vendor|supplier)(bill|invoice|delivery)
    accpay(credit)? estimate quot(e|ation) proforma umlagerung wareneingang schwund shrinkage"""
# Patterns for a whole word, of which the first that fits holds. Each subject's first meaning is
# that of an empty cell, and a later one wins where two columns differ.
_SUBJECTS = {
    "order": [
        ("open", f"no[nt](yet)?({_OFF}.*|received|delivered|shipped|closed|completed?)"),
        (OPEN, f"{_PENDING} part.*closed (purchase)?return(s|ed)? blanket dropship(ment|ped)?"),
        ("cancelled", f"{_CANCELLED} planned proposed requisition"),
        (
            "open",
            """(.*pendingbilling)?part(ial|ly).* teil.* open(ed)? ordered on purchased? placed
            (supplier|vendor)?(confirmed|acknowledged|accepted) approved released sent issued
            submitted active new pending outstanding (in)?(progress|process(ing)?|production)
            (pending|awaiting|waiting(for)?|to)(receipt|receive(andbill)?|delivery|shipment)
            (in)?transit shipped dispatched enroute ontheway onwater (on)?backorder(ed)? overdue
            late delayed pastdue due expected scheduled ontime un(received|delivered|fulfilled)
            authori[sz]ed incoming inbound offen bestellt bestätigt unterwegs ouverte?
            abiert[oa]""",
        ),
        (
            "closed",
            """(short|force|finally)?closed(short|forreceiving)? completed? (goods)?received
            delivered done finished (bill|invoic)ed pendingbill(ing)? tobill putaway erledigt
            geliefert abgeschlossen geschlossen reçue? livrée? recibid[oa] cerrad[oa]""",
        ),
    ],
    "sale": [
        (
            "sale",
            f"""no[nt]({_OFF}|refund|return|void).* part(?!.*{_OFF}).* (un)?paid pending(payment)?
            authori[sz]ed completed? (un)?fulfill?ed (un)?shipped shipping (shipped)?deliver(ed)?
            shipped(deliveredtobuyer|pickedup|outfordelivery) process(ing|ed) confirmed closed open
            done success(ful)? succeeded posted invoiced billed sold sales? final settled captured
            onhold placed accepted ready.* (awaiting|pending(?!.*({_OFF}|refund|return))).* picked
            packed dispatched (in)?(transit|progress|process) locked valid todeliver.* overdue
            (nothing)?to(invoice|bill) submitted booked scheduled backorder(ed)? collected pickedup
            bezahlt versendet abgeschlossen geliefert offen {_LISTED} {_ENDED}""",
        ),
        (OPEN, _PENDING),
        ("refunded", ".*(refund|return|restock|erstatt|retour).*"),
        ("cancelled", _CANCELLED),
    ],
    # The numbers are SAP's movement types.
    "movement": [
        (OPEN, "(sales|customer)order"),
        (
            "sale",
            """(cash|credit|pos|online|retail)?sales?(receipt|invoice|shipment)? sold (tax)?invoice
            (goods)?issued? consum(ption|ed) usage shipment out verkauf
            rechnung factur[ae] warenausgang accrec 2[0256]1 281 601""",
        ),
        (
            "return",
            """(sales?|customer)?(return|refund|credit(note|memo)?|retoure|gutschrift)s?(receipt)?
            cashrefund accreccredit 2[02568]2 602 65[1357]""",
        ),
        (
            "other",
            f"""{_CANCELLED} (goods|positive|negative|qty)?(recei|purch|transfer|adj|scrap|wast).*
            (write|count|output|opening|assembly|build|shrink|damage).* in wareneingang.*
            (vendor|supplier)?bill(credit)? (vendor|supplier).* expense journal.*
            view (add|remove)?(to|from)?cart \\d{{3}} {_NO_SALE}""",
        ),
    ],
    "lot": [
        (
            "sellable",
            f"""(not?n?|un){_SPOILT}.* (sell|sal|us)e?able good unrestricted(use)? onhand free
            (qc)?pass(ed)? accepted fresh healthy frei verfügbar used.* refurbished newitem draft
            unlisted incomplete {_LISTED} {_ENDED}""",
        ),
        ("coming", ".*intransit.* transit onorder ordered incoming inbound openpo unterwegs"),
        (
            "unsellable",
            f""".*{_SPOILT}.* (un|not|non)(available|sellable|sale?able|usable) notforsale hold
            restricted q[ac](hold)? quality .*quality(control|hold|check) quar dmg reserved
            allocated committed""",
        ),
        (OPEN, "(customer)?return(s|ed)? rma"),
    ],
    "item": [
        ("active", f"(not?n?|un)(blocked|discont.*) outofstock {_LISTED}"),
        ("blocked", ".*(blocked|gesperrt).* (on)?hold suspended stop(ped)? donot(order|buy) draft"),
        ("discontinued", f"{_ENDED} deleted"),
    ],
}
_FILLERS = names.vocabulary(
    """the is was has been status state order po line goods products product items item fully full
    all completely in wc stock inventory"""
)


# Words of a heading that speak of a state: against the first meaning, for it, or either way.
AGAINST, FOR, EITHER = "against", "for", "either"
_STOPPED = "hold|held|b?lock(ed)?|bloq.*|.*sperr.*|stop(ped)?|"
_HEADINGS = {
    "order": (
        _STOPPED + "archived|delet.*|del|drop|end(ed|geliefert)|finali[sz]ed",
        "active|live|approved|valid",
        "status|state|stage|phase|progress|situation|état|estado|stato",
    ),
    "lot": (
        _STOPPED + "expired|quarantined?",
        "sell?able|sale?able|use?able|nettable|passed|released",
        "quality|qualität|qc|état|estado|stato|ownership|zustand",
    ),
    "item": (
        _STOPPED + "disabled|deleted|frozen|freeze",
        "enabled|aktiv|actif|activo|purchas.*|buy|reorder|replenish|stocked",
        "status|lifecycle|état|estado|stato",
    ),
    "sale": ("quote|estimate|draft", "posted", ""),
}
_NEGATIONS = names.vocabulary("no not non never")
_OF_NO_STATE = names.vocabulary("tax price billing payment invoice ship address qty quantity stock")


def sense_of(subject: str, heading: str) -> str | None:
    """
    >>> [sense_of("item", name) for name in ("Stop buy", "Reorder?", "No reorder", "Tax status")]
    ['against', 'for', 'against', None]
    """
    words = names.words(heading)
    if not _OF_NO_STATE.isdisjoint(words):
        return None
    for sense, pattern in zip((AGAINST, FOR, EITHER), _HEADINGS.get(subject, ()), strict=False):
        if any(re.fullmatch(pattern, word) for word in words):
            is_negated = words[0] in _NEGATIONS
            return {AGAINST: FOR, FOR: AGAINST}.get(sense, sense) if is_negated else sense
    return None


def is_no_sale(text: str) -> bool:
    return bool(_compiled(_NO_SALE).fullmatch(names.key(text).strip("0123456789")))


def meanings_of(subject: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(its for its, _ in _SUBJECTS[subject] if its != OPEN))


@lru_cache(maxsize=1 << 14)
def meaning(subject: str, text: str) -> str | None:
    """None for a word that is not known, and `OPEN` for one that is known to be doubtful.

    >>> [meaning("order", text) for text in ("Products received", "20 - Partly received", "Held")]
    ['closed', 'open', None]
    """
    words = names.words(text)
    words = [word for word in words if not word.isdigit()] or words
    for form in ("".join(words), "".join(word for word in words if word not in _FILLERS)):
        for its, patterns in _SUBJECTS[subject]:
            if _compiled(patterns).fullmatch(form):
                return its
    return None


@cache
def _compiled(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))
