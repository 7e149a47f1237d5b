"""The usual names of columns. In each list an earlier name wins over a later one."""

import keyword
import re
import unicodedata
from functools import lru_cache

_SPELLINGS = {
    "date": """date salesdate saledate transactiondate businessdate invoicedate orderdate
        postingdate calendardate demanddate datetime timestamp transactiontimestamp
        transactiondatetime transactiontime soldat createdat datesold dateofsale txndate transdate
        datum fecha ds dt дата 日期 日付""",
    "sku": """sku skuid skucode skuno skunumber itemid itemcode itemno itemnumber itemnbr productid
        productcode productno productnumber productsku stockcode articleid articleno articlenumber
        articlecode partnumber partno materialnumber uniqueid artikelnummer artikelnr artnr item
        product article artikel articulo artículo producto produit produkt produto prodotto
        articolo material upc ean gtin barcode plu asin артикул товар 商品""",
    "demand": """demand demandqty demandquantity demandunits dailydemand quantitysold qtysold
        unitssold soldqty soldquantity soldunits salesqty saleqty salesquantity salesunits unitsales
        salesvolume quantity qty units sold menge anzahl absatz cantidad quantité quantite
        quantidade quantità aantal количество 数量 销量 orderqty orderquantity quantityordered
        consumption usage sales dailysales ventas ventes vendas""",
    "store": """store storeid storeno storenumber storenbr storecode storename shop shopid branch
        branchid outlet outletid location locationid site siteid warehouse warehouseid filiale
        tienda magasin""",
    "lead_time": "leadtime supplierleadtime replenishmentleadtime deliveryleadtime lieferzeit",
    "holding_cost": "holdingcost unitholdingcost carryingcost storagecost",
    "lost_sale_cost": """lostsalecost lostsalescost lostsalepenalty lostsalespenalty shortagecost
        stockoutcost penaltycost""",
    "pack_size": "packsize casesize casepack caseqty packqty ordermultiple lotsize unitspercase",
    "min_order": """minorder minimumorder minorderqty minorderquantity minimumorderquantity
        minimumorderqty moq""",
    "max_order": """maxorder maximumorder maxorderqty maxorderquantity maximumorderquantity
        maximumorderqty""",
    "order_days": "orderdays orderweekdays orderingdays",
    "order_cost": "ordercost orderingcost fixedordercost fixedcost costperorder setupcost",
    "shelf_life": "shelflife",
    "waste_cost": "wastecost spoilagecost disposalcost",
    "unit_cost": "unitcost costperunit costprice purchaseprice purchasecost standardcost",
    "price": "price unitprice sellingprice saleprice salesprice sellprice retailprice listprice",
    "holding_rate": "holdingrate holdingcostrate carryingrate carryingcostrate",
    "reorder_point": "reorderpoint rop reorderlevel minstock minimumstock minlevel min minimum",
    "order_up_to": "orderupto orderuptolevel maxstock maximumstock maxlevel parlevel max maximum",
    "supplier": "supplier suppliername vendor vendorname supplierid vendorid lieferant",
    "predecessor": "predecessor predecessorsku replaces supersedes likeitem",
    "discontinued": "discontinued isdiscontinued delisted obsolete",
    "made_on": "madeon made forecastmadeon createdon asof asofdate origin cutoff",
    "forecast": "forecast forecastqty forecastquantity prediction yhat",
    "cohort": "cohort cohortname cohortid",
    "stock_out": "stockout isstockout stockoutflag stockedout outofstock isoutofstock oos soldout",
    "in_stock": "instock isinstock",
    "on_hand": """onhand onhandinventory inventoryonhand stockonhand onhandstock onhandqty qtyonhand
        onhandquantity quantityonhand onhandunits unitsonhand soh stock stocklevel currentstock
        stockqty inventory inventorylevel bestand endinventory endinginventory
        closingstock closinginventory""",
    "pipeline": "pipeline pipelineinventory",
    "on_order": """onorder onorderqty qtyonorder quantityonorder onorderquantity intransit
        intransitqty incoming inbound openorders ordered""",
}
# Names that mean a role only when the table cannot be read without it.
_LAST_RESORTS = {
    "date": "day time data period tag jour week yearweek month yearmonth",
    "sku": "productname itemname skuname ingredient name description id code",
    "demand": "y count volume",
    "unit_cost": "cost",
    "on_hand": "instock available quantity qty units",
}
ALIASES = {role: tuple(names.split()) for role, names in _SPELLINGS.items()}
LAST_RESORTS = {role: tuple(names.split()) for role, names in _LAST_RESORTS.items()}
_ROLES = {name: role for role, names in ALIASES.items() for name in names}

_IN_BRACKETS = re.compile(r"(?<=\S)\s*[(\[].*[)\]]")
_UNIT = re.compile(
    r"^(annual|yearly|monthly|weekly|daily)"
    r"|(in|per)?(days?|weeks?|months?|years?|hours?|units?|pcs|kg|usd|eur|gbp|pct|percent)$"
)
TOTAL = r"^\W*((grand|sub)\W*)?(totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計)\W*$"


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


def words(name: str) -> list[str]:
    """
    >>> words("LeadTime (days)")
    ['lead', 'time', 'days']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=1 << 16)
def key(name: str) -> str:
    """A name without its letter case, punctuation or bracketed unit."""
    return "".join(words(_IN_BRACKETS.sub("", unicodedata.normalize("NFKC", name))))


@lru_cache(maxsize=1 << 16)
def alias(name: str) -> str | None:
    """The usual name that `name` spells, perhaps with units such as `_days`."""
    short = key(name)
    for _ in range(3):
        if short in _ROLES:
            return short
        short = _UNIT.sub("", short, count=1)
    return None


def role(name: str) -> str | None:
    """
    >>> role("Qty. Sold"), role("lead_time_days"), role("rain")
    ('demand', 'lead_time', None)
    """
    return _ROLES.get(alias(name) or "")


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
