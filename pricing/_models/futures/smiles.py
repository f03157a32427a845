"""Which contract each smile is for."""

from collections.abc import Iterable

from pricing._input.months import checked_delivery, month_name
from pricing._models.futures.table import Contract, FuturesTable
from pricing._models.smiles.quotes import Smile
from pricing._types import InputError, suggest


def on_table(smiles: Iterable[Smile], table: FuturesTable) -> tuple[Smile, ...]:
    """The smiles of the table's contracts, spelt as it spells them, each with one expiry or none."""
    found: dict[tuple[str, str], Smile] = {}
    unknown = []
    for smile in smiles:
        if (commodity := _commodity_of(smile, table)) is None:
            unknown.append(smile.name or smile.contract)
            continue
        for expiry in smile.expiries:
            contract = _contract_of(smile, expiry.time, table.curves[commodity].contracts)
            if contract is not None:
                key = commodity, month_name(contract.month)
                if key in found:
                    reason = "has smiles for two expiries, or under two spellings: keep one"
                    raise InputError("smile", f"{contract.name} {reason}")
                found[key] = Smile(commodity, (expiry,), key[1])
    bare = table.curves.keys() - {commodity for commodity, _ in found}
    if unknown and bare:
        raise InputError(
            "smile", f"the commodity {unknown[0]!r} is unknown; {suggest(unknown[0], sorted(bare))}"
        )
    if not found:
        raise InputError("smile", "is for none of the contracts in futures")
    return tuple(found.values())


def _commodity_of(smile: Smile, table: FuturesTable) -> str | None:
    """By the smile's name, by the root of its code, or as the only commodity that there is."""
    if not smile.name and not checked_delivery(smile.contract).root:
        if len(table.curves) > 1:
            mend = "add a column commodity, or in a study give a file by commodity"
            raise InputError("smile", f"that of {smile.contract} names no commodity: {mend}")
        return next(iter(table.curves))
    named = next((name for name in table.curves if name.casefold() == smile.name.casefold()), None)
    coded = table.commodity_of(smile.contract)
    if named and coded and named != coded:
        raise InputError("smile", f"{smile.contract!r} is no contract of {named}: correct one of them")
    return named or coded


def _contract_of(smile: Smile, expiry: object, contracts: list[Contract]) -> Contract | None:
    if smile.contract:
        month = checked_delivery(smile.contract).first_from(contracts[0].month - 12)
        return next((each for each in contracts if each.month == month), None)
    for each in contracts:
        if str(each.option_expiry) == expiry:
            return each
    reason = f"no option on {smile.name} in futures expires at {expiry}: name the contract in its row"
    raise InputError("smile", reason)
