"""The names by which systems call each role of a column."""

import keyword
import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_QTY = "(qty|quantity|units)"
_NO = "(id|no|nr|num|nbr|number|code)"
_PO = "(po|purchaseorder|purchorder|supplierorder|vendororder|purchase)"
_FREIGHT = "(freight|shipping|delivery|carriage|transport|postage)"
_CLOSED = "(closed|closure|closing|holidays?|vacation|shutdown|blackout|geschlossen|betriebsferien)"
# Patterns for a whole name, of which an earlier one wins over a later one. Those after a slash
# are last resorts: they could mean something else, so they never decide a table's layout.
_SPELLINGS = {
    "date": """date sales?date transactiondate businessdate invoicedate orderdate postingdate
        calendardate demanddate datetime timestamp transactiontimestamp transaction(date)?time
        soldat createdat datesold dateofsale txndate transdate datum fecha ds dt дата 日期 日付
        / purchasedate billingdate buchungsdatum documentdate datecreated created(on|date)?
        day time data period tag jour (year)?week (year)?month""",
    "sku": f"""sku sku{_NO} item{_NO} product{_NO} productsku stockcode article{_NO} partnumber
        partno materialnumber uniqueid artikelnummer artikelnr artnr item product article artikel
        art[ií]culo producto produit produkt produto prodotto articolo material upc ean gtin
        barcode plu asin артикул товар 商品
        / (seller|merchant|item)sku internalreference defaultcode material{_NO} matnr part
        (product|item|sku|lineitem)(name|title) ingredient name description id code family""",
    "demand": f"""demand demand{_QTY} dailydemand {_QTY}sold (items|no|num|number|pieces|pcs)sold
        sold{_QTY} sales?{_QTY}
        unitsales salesvolume quantity qty units sold menge anzahl absatz cantidad quantit[éeà]
        quantidade aantal количество 数量 销量 orderq(ty|uantity) quantityordered consumption usage
        sales dailysales ventas ventes vendas
        / (ordered|purchased|shipped|invoiced|billed|delivered|issued)
        (qty|quantity)in(un|base|pie|pcs).* base{_QTY} pieces
        pcs stück stk items y count volume""",
    "store": f"""store store{_NO} storename shop shopid branch branchid outlet outletid location
        locationid site siteid warehouse warehouseid filiale tienda magasin plant({_NO})? werks?
        / (shop|branch|outlet|location|site|warehouse|plant)(name|{_NO}) depot whse?""",
    "order": f"""(transaction|txn|trans|order|salesorder|invoice|receipt|basket|ticket|bill){_NO}
        {_PO}{_NO}? transaction order invoice receipt basket ticket (amazon|merchant)orderid
        (material|sales|billing|purchasing)?document{_NO}? order(name|reference|ref) beleg(nr)?""",
    "line": f"(order|invoice|po|document)?line(item)?{_NO}? orderitem{_NO} position pos",
    "status": """(order|line|item|financial|fulfill?ment|payment|transaction|sales?|po)*status
        (invoice|document|delivery|shipment|receipt|billing|stock|inventory|lot|product)status
        (lifecycle|approval|purchas(e|ing)|receiving|qc|qa|quality|batch)status
        (order|line|po)?state (detailed|lot|stock|inventory)?disposition(code)? stocktype zustand
        (item|lot|stock|warehouse)?condition(code|type)? statut estado stato""",
    "cancelled": """(is|order)?(cancell?ed|void(ed)?|storno|storniert|deleted)(at|on|date|flag)?
        (cancel|cancellation|void|deletion)(reason|date|flag|indicator) löschkennzeichen""",
    "closed": """(is|line|delivery|deliv|order|po)?(closed|completed?|compl|done)(at|on|date)?
        (is|fully|completely)?(received|delivered) finaldelivery""",
    "open": "(is|still)?open",
    "ordered_on": f"""(ordered|placed|created|issued)(on|at|date)? date(ordered|placed|issued)
        ({_PO}|order|document|creation|issue)date bestelldatum""",
    "received_on": """(received|delivered|arrived)(on|at|date) date(received|delivered)
        (goodsreceipt|grn?|actual(delivery|receipt|arrival))(date)? wareneingang(sdatum)?
        / receiptdate""",
    "expires_on": """(lot|batch)?(expir(y|es?|ation|ed)|exp|bestbefore(end)?|(use|sell)by)(date|on)?
        shelflifeexp.* sled(bbd)? bb[de] mhd verfall(s?datum)? dlc""",
    "due_in": """(days|weeks)(until|to|till)(arrival|delivery|receipt)
        (eta|due|arrives|arrival)(in)?""",
    "refunded": "(is)?(refunded|returned)",
    "movement": """(movement|mvt|move)(type|code)? bewegungsart bwart beleg(art|typ)
        (transaction|trans|txn|entry|event|document|doc|line|record|voucher)type type direction
        tipo nature operation""",
    "unit": """uom unitofmeasure(ment)?(code)? (base|sales|stock|order|purchase)(uom|unit.*)
        (qty|quantity)(unit|uom) unit um (mengen)?einheit me bun eun""",
    "factor": f"""{_QTY}per(uom|unitofmeasure|unit) (uom|unit)?conversion(factor|rate)? packquantity
        (uom|unit|pack)?factor umrechnungsfaktor""",
    "time": "time timeofday (transaction|sale|order)time uhrzeit",
    "lead_time": """leadtime (supplier|vendor|replenishment|delivery|purchase)leadtime lieferzeit
        / lt lead leadtimecalculation (planned)?deliv(ery)?time wiederbeschaffungszeit wbz""",
    "holding_cost": "holdingcost unitholdingcost carryingcost storagecost",
    "lost_sale_cost": "lostsales?cost lostsales?penalty shortagecost stockoutcost penaltycost",
    "pack_size": f"""packsize casesize casepack caseqty packqty ordermultiple lotsize unitspercase
        / ({_QTY}|pcs|pieces|items|eaches)?(per|in)?(case|carton|ctn|box|pack(age)?)(size|{_QTY})?
        (purchase|orderqty)?multiple roundingvalue vpe""",
    "min_order": f"""min(imum)?order{_QTY}? moq
        / min(imum)?(purchase|buy|lotsize) mindestbestellmenge""",
    "max_order": f"max(imum)?order{_QTY}? / max(imum)?(purchase|buy|lotsize)",
    "order_days": "orderdays? orderweekdays? orderingdays? bestelltage?",
    "order_cost": "ordercost orderingcost fixedordercost fixedcost costperorder setupcost",
    "freight": f"""(fixed|flat)?{_FREIGHT}(cost|charge|fee)?s?(per(order|po|delivery|shipment))?
        orderfee (fracht|versand|liefer)(kosten)? porto""",
    "min_value": "min(imum)?(order|po|purchase)?(value|amount|spend) mov mindest(bestell)?wert",
    "free_freight_value": f"""free{_FREIGHT}(value|threshold|from|over|above|at|min(imum)?|limit)*
        {_FREIGHT}(free|paid)(value|threshold|from|over|above|at|min(imum)?|limit)*
        freihaus(ab|grenze)? frachtfrei(ab|grenze)? franco""",
    "closed_from": f"""{_CLOSED}(from|start|begin|first|von|ab)s?(date|day)?
        / {_CLOSED}s?(on|dates?)?""",
    "closed_to": f"{_CLOSED}(to|until|till|through|thru|end|last|bis)s?(date|day)?",
    "min_stock": "min(imum)?stock",
    "max_stock": "max(imum)?stock",
    "target_fill_rate": """targetfillrate fillrate(target|goal) servicetarget servicegrad
        (target|cycle)?servicelevel(target|goal)?""",
    "shelf_life": "shelflife / haltbarkeit",
    "lifo_share": "lifo(share|rate|fraction)? freshestshare",
    "waste_cost": "wastecost spoilagecost disposalcost",
    "unit_cost": """unitcost costperunit costprice purchaseprice purchasecost standardcost
        / cost(peritem)? (item|avg|average|last|landed|std)cost buy(ing)?price einkaufspreis""",
    "price": "price unitprice sellingprice sales?price sellprice retailprice listprice / rrp",
    "holding_rate": "holdingrate holdingcostrate carryingrate carryingcostrate",
    "reorder_point": f"""reorder(point|level) rop min(imum)?(level|stocklevel|inventory)
        (melde|mindest)bestand min(imum)?{_QTY}?""",
    "order_up_to": f"""orderupto(level)? max(imum)?(level|stocklevel|inventory)
        (par|target)(level|stock) par höchstbestand max(imum)?{_QTY}?""",
    "supplier": f"""(supplier|vendor)(name)? (supplier|vendor){_NO} lieferant
        / (preferred|primary|main|default)(supplier|vendor)""",
    "predecessor": f"predecessor(sku|item|{_NO})? (replaces|supersedes)(sku|item)? like(sku|item)",
    "discontinued": "(is)?(discontinued|delisted|obsolete|inactive|archived) endoflife eol",
    "active": "(is)?active",
    "blocked": """(is|item|purchas(e|ing)|order(ing)?)?(block(ed)?|stop(ped)?|(on)?hold|suspended)
        blockedfor(purchas|order).* donot(re)?(order|buy|purchase) (einkauf)?gesperrt""",
    "purchasable": "(is)?(purchas|order|buy)e?able canbe(purchased|ordered) purchaseok",
    "preferred": "(is)?(preferred|primary|default|main|fixed)(supplier|vendor|source)?",
    "priority": """(supplier|vendor|source)(rank|priority|sequence)
        / priority preference sequence rank""",
    "cohort": "cohort cohortname cohortid",
    "made_on": """madeon (forecast)?made(on|at)? created(on|at) asof(date)? (forecast)?origin
        cutoff (issue|run|snapshot)date""",
    "forecast": f"forecast forecast{_QTY} prediction yhat / forecast(ed)?demand fcst",
    "stock_out": "(is)?stockout stockoutflag stockedout (is)?outofstock oos soldout",
    "in_stock": "instock isinstock / (is)?available availability onshelf",
    "on_hand": f"""onhand onhand(inventory|stock) (inventory|stock)onhand onhand{_QTY} {_QTY}onhand
        soh stock stocklevel currentstock stockqty inventory inventorylevel bestand
        (end|ending|closing)(inventory|stock|(warehouse)?balance) inventoried
        / qoh instock physical(stock|inventory)? unrestricted(use)?(stock)? lagerbestand
        (stock|inventory)?balance existencias? counted quantity qty units menge count""",
    "available": """(stock|inventory)?avail(able)?(stock|inventory|physical|forsale|tosell)?
        free(stock|touse|tosell)? (afn)?(sellable|fulfillable) verfügbar(erbestand)?""",
    "committed": """(afn|stock)?(committed|commited|allocated|reserved)(stock|physical)? reserviert
        (on|open)?(salesorders?|customerorders?|so) outgoing""",
    "owed": """(customer|sales)?backorder(s|ed)? (on|in)backorder backlog owed(tocustomers?)?
        (unfulfilled|unshipped)(orders?)? (kunden)?rückstand""",
    "unsellable": """(afn)?(unavailable|unsellable|damaged|defective|expired|quarantined?|onhold)
        (blocked|gesperrt)(stock)?""",
    "bin": f"""(bin|lot|batch|serial|shelf|rack|zone|aisle|pallet)(name|location|{_NO})?
        lotserial.* (storage|sub)(location|bin|inventory) sloc lager(ort|platz) charge area room""",
    "counted_on": """(stock|inventory|snapshot|report|count|export|balance)date asof(date)? asat
        counted(on|at)? snapshot stichtag date datum timestamp""",
    "pipeline": "pipeline pipelineinventory",
    "on_order": f""".*(onorder|intransit|incoming|inbound|arriving|pipeline|ontheway|enroute).*
        (open|outstanding|pending|on|in|inopen|onopen)?{_PO}s?(open|outstanding|due|pending)?\\d?
        (open|outstanding|pending)(orders?)? ordered transit onwater duein due arriv(es|als?)
        (expected|scheduled|planned|pending|awaiting)(receipts?|deliver(y|ies)|stock|arrivals?)?
        (to|not|notyet|tobe|un)received? nextdelivery bestellt (offene)?bestell(ungen|menge|bestand)
        (im)?zulauf unterwegs encommande pedidos? (supplier|vendor)backorder(s|ed)?""",
    "overdue": f"(is|po|orders?|onorder)?(overdue|pastdue|late)({_PO}s?|orders?|deliver(y|ies))?",
    "open_quantity": """(open|outstanding|remaining|pending|balance|due|unreceived)(order|po)?
        (still|left)?to(be)?(receive|deliver)e?d? offen(emenge)? restmenge""",
    "quantity": f"""quantity qty units
        (order|po|purchase){_QTY} ordered on(order|po) scheduled expected incoming (bestell)?menge
        (cases|cartons|boxes|packs)(ordered)? base{_QTY}""",
    "received": "(already)?(received|delivered|recd|rcvd)(todate)? geliefert(emenge)?",
    "due_date": """(new|latest)(eta|due)(date)? rescheduled(to|for|date)?
        (confirmed|promised|revised)(delivery|receipt|due|arrival)?(date)?
        (po\\d?|next)?(due|eta)(date|on)?\\d?
        (po\\d?|next)?(exp(ected)?|est(imated)?)?(delivery|arrival|arrives)(date|on)?\\d?
        (exp(ected)?|est(imated)?|planned|scheduled)(receipt|delivery|arrival)(date)?
        (date)?(expected|scheduled|planned)(date|on|at|by)? scheduledate
        (receive|need|deliver)by(date)? dockdate nextdeliv (incoming|inbound)(date|eta)
        (required|requested|target)(delivery|receipt)?(date|by)? liefer(datum|termin)""",
}
# Other names count if they have one of the first words, and otherwise only words of the second.
_PHRASES = {
    "sku": (
        "sku item product article material",
        "variant menu line service seller name title description code no id number",
    ),
    "demand": ("sold qty quantity units pieces", "no num number of items net total out sales"),
    "on_order": (
        "po pos purchase ordered arrives arriving arrival unreceived undelivered due water transit",
        """qty quantity units total open outstanding pending balance remaining order orders on in
        the
        not yet received this next week month supplier vendor stock from goods
        monday tuesday wednesday thursday friday saturday sunday later soon""",
    ),
    "received": ("received fulfilled delivered", "qty quantity units total already so far goods"),
    "committed": (
        "committed reserved allocated",
        "qty quantity units total stock to for on sales customer customers order orders",
    ),
}
# What a column beside the sales can be, going by its name alone.
_SALES_ROLES = vocabulary(
    """date sku demand store lead_time holding_cost lost_sale_cost pack_size min_order max_order
    order_days order_cost shelf_life waste_cost unit_cost price holding_rate supplier cohort
    stock_out in_stock on_hand pipeline min_stock max_stock"""
)
_COUNTS = vocabulary(
    """demand on_hand available committed owed unsellable on_order overdue quantity open_quantity
    received min_order max_order min_stock max_stock forecast cancelled"""
)
_WITHOUT_UNITS = vocabulary("sku store order line status movement unit factor time bin")
# These names can end in a unit of a letter or two.
_MEASURED = vocabulary("lead_time shelf_life min_order max_order")
_SHORT_UNITS = vocabulary("d w m h cs ctn g lb lbs")
# A phrase such as "Menu item" ranks after the last resorts that are codes.
_SKU_CODE_RESORTS = 6

_IN_BRACKETS = re.compile(r"(?<=\S)\s*[(\[].*[)\]]")
_UNIT = re.compile(
    r"^(annual|yearly|monthly|weekly|daily)"
    r"|(in|per)?((working|business|calendar)?days?|weeks?|wks?|months?|mths?|mos?|years?|yrs?"
    r"|hours?|hrs|units?|pcs|kg|cases?|cartons?|boxes|packs|pallets|usd|eur|gbp|pct|percent)$"
)
_FILLERS = re.compile(
    r"^(lineitem|orderlines|variant|total|current|actual|net|sumof)+|(total|current)$"
)
_COUNT_WORDS = re.compile(f"^{_QTY}(of)?|{_QTY}$")
_REMARK = re.compile(r"(event|daily)?(notes?|comments?|remarks?|memo|text|bemerkung|kommentar)")
_LETTERS = re.compile(r"\w+(?=\w\?)|\w+")
_compiled = cache(re.compile)
TOTAL = r"^\W*((grand|sub)\W*)?(totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計)\W*$"


class Fit(NamedTuple):
    """A lower `rank` is a likelier name. A `usual` one can hardly mean anything else."""

    rank: float
    usual: bool


def words(name: str) -> list[str]:
    """
    >>> words("LeadTime (days)")
    ['lead', 'time', 'days']
    """
    spaced = re.sub(r"(?<=[a-z])(?<!Uo)(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=1 << 16)
def key(name: str) -> str:
    """A name without its letter case, punctuation or bracketed unit."""
    return "".join(words(_IN_BRACKETS.sub("", unicodedata.normalize("NFKC", name))))


@lru_cache(maxsize=1 << 18)
def fit(role: str, name: str) -> Fit | None:
    """How well `name` spells a role, perhaps with units or fillers.

    >>> fit("demand", "Lineitem quantity") < fit("demand", "Sales"), fit("demand", "Rain")
    (True, None)
    """
    spellings, usual = _spellings(role)
    exact, loose = _forms(name, role not in _WITHOUT_UNITS, role in _COUNTS, role in _MEASURED)
    # Only for a role that can decide a layout does a filler make a name less sure.
    is_sure = role not in _SALES_ROLES
    fits = [
        Fit(rank + 0.5 * (form in loose), is_sure or form in exact)
        for form in (*exact, *loose)
        for rank, (starts, spelling) in enumerate(spellings)
        if form.startswith(starts) and _compiled(spelling).fullmatch(form)
    ]
    if not fits and role in _PHRASES:
        telling, others = map(vocabulary, _PHRASES[role])
        said = set(words(_IN_BRACKETS.sub("", name)))
        if said & telling and said <= telling | others:
            is_code = role == "sku"
            return Fit(usual + _SKU_CODE_RESORTS if is_code else len(spellings), is_code)
    if not fits:
        return None
    return Fit(min(fits).rank, any(one.usual and one.rank < usual for one in fits))


@lru_cache(maxsize=64)
def _forms(
    name: str, has_unit: bool, is_count: bool, is_measured: bool
) -> tuple[set[str], set[str]]:
    """The name with and without its unit, and then also without fillers such as "total"."""
    exact = [key(name)]
    if has_unit:
        exact.append(_UNIT.sub("", exact[-1], count=1))
        exact.append(_UNIT.sub("", exact[-1], count=1))
    if is_measured:
        exact.append("".join(word for word in words(name) if word not in _SHORT_UNITS))
    loose = {_FILLERS.sub("", form) for form in set(exact)}
    if is_count:
        loose |= {_COUNT_WORDS.sub("", form) for form in loose}
    return set(exact), loose - set(exact)


@cache
def _spellings(role: str) -> tuple[list[tuple[tuple[str, ...], str]], int]:
    """Each with the letters that a name must start with, and how many of them are usual.

    Compiling them all would take longer than reading a small table.
    """
    usual, _, resorts = _SPELLINGS[role].partition("/")
    forms = [*usual.split(), *resorts.split()]
    starts = (("",) if form[0] == "." else tuple(_LETTERS.findall(form)) for form in forms)
    return list(zip(starts, forms, strict=True)), len(usual.split())


@lru_cache(maxsize=1 << 16)
def role(name: str) -> str | None:
    """
    >>> role("Qty. Sold"), role("lead_time_days"), role("rain")
    ('demand', 'lead_time', None)
    """
    fits = ((role, fit(role, name)) for role in _SPELLINGS if role in _SALES_ROLES)
    return next((role for role, found in fits if found and found.usual), None)


def is_remark(name: str) -> bool:
    return bool(_REMARK.fullmatch(key(name)))


def identifier(name: str) -> str:
    """The name under which policies see a feature.

    >>> identifier("Temp (°C)"), identifier("2 for 1"), identifier("class")
    ('temp_c', 'x_2_for_1', 'class_')
    """
    parts = ["".join(c for c in word if f"x{c}".isidentifier()) for word in words(name)]
    text = "_".join(filter(None, parts))
    if not text.isidentifier():
        return f"x_{text}"
    return f"{text}_" if keyword.iskeyword(text) else text
